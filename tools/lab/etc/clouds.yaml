clouds:
  admin:
    auth: &auth
      auth_url: http://127.0.0.1:5000/identity/v3
      user_domain_name: Default
      project_domain_name: Default
      username: admin
      project_name: admin
      password: lab-secret-admin
  tenant:
    auth: {<<: *auth, username: tenant, project_name: tenant, password: lab-secret-tenant}
  other:
    auth: {<<: *auth, username: other, project_name: other, password: lab-secret-other}
