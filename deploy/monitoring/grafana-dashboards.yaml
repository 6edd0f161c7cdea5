apiVersion: 1
providers:
  - name: Nearway
    type: file
    options:
      path: /etc/grafana/dashboards
