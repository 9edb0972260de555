"""The search algorithms of the paper, as it gives them: BB, OEMACS+ and its own DCBB."""
