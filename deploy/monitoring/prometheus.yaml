global:
  scrape_interval: 5s

scrape_configs:
  - job_name: coordinator
    static_configs:
      - targets: ["coordinator:7700"]
  - job_name: node
    static_configs:
      - targets: ["node-1:7700", "node-2:7700", "node-3:7700"]
