apiVersion: 1
providers:
  - name: pumpwise
    type: file
    options:
      path: /etc/grafana/dashboards
