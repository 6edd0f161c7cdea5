# For a Prometheus of your own in the namespace of kustomization.yaml; from another, add `.NAMESPACE` to the two names.
# Mount the entry `metrics-key` of the Secret `nearway-keys` in /run/secrets/nearway.
# The nodes' network policy admits pods with the label `app.kubernetes.io/name: prometheus`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: nearway-coordinator
    # A read key. The nodes ask for none.
    authorization: {credentials_file: /run/secrets/nearway/metrics-key}
    dns_sd_configs:
      - {names: [nearway-coordinator], type: A, port: 7700}
  - job_name: nearway-node
    dns_sd_configs:
      - {names: [nearway-node], type: A, port: 7700}
