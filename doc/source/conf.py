import cdbp_nova

project = "cdbp-nova"
release = cdbp_nova.__version__
extensions = ["oslo_config.sphinxext", "sphinx.ext.autodoc"]
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
