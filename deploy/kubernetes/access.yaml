# Who may reach whom. No pod calls the Kubernetes API, so their account has no role and no token.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: nearway
automountServiceAccountToken: false
---
# Closes all of Nearway's pods in both directions, but for DNS. The policies below open the rest.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearway
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nearway}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address, since a DNS cache on the host is not a pod.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearway-coordinator
  labels: {app.kubernetes.io/component: coordinator}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
  policyTypes: [Ingress, Egress]
  ingress:
    # From anywhere, since the API asks for a key. Add `from` to admit only your gateway and Prometheus.
    - ports: [{port: 7700, protocol: TCP}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      ports: [{port: 4222, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearway-node
  labels: {app.kubernetes.io/component: node}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
  policyTypes: [Ingress, Egress]
  ingress:
    # The metrics, which need no key.
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {app.kubernetes.io/name: prometheus}
      ports: [{port: 7700, protocol: TCP}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      ports: [{port: 4222, protocol: TCP}]
---
# The monitoring port has no login and stays closed. Probes come from the host, which no policy shuts out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearway-nats
  labels: {app.kubernetes.io/component: nats}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway}
      ports: [{port: 4222, protocol: TCP}]
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      ports: [{port: 6222, protocol: TCP}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      ports: [{port: 6222, protocol: TCP}]
