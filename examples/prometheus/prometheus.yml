rule_files:
  - alerts.yml

scrape_configs:
  - job_name: halfwidth
    metrics_path: /v1/metrics
    # With an API key, the read-only one will do:
    # authorization:
    #   credentials_file: /run/secrets/halfwidth_read_key
    static_configs:
      - targets: ["127.0.0.1:8000"]
