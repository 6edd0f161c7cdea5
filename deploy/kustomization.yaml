# A cluster on Kubernetes. docs/guide/kubernetes.md says how to install and upgrade it. It needs an image from
# map.Dockerfile, named under `images` below, and the Secrets `nearway-keys` and `nearway-nats`.
#
# This file lies above the manifests because kustomize reads no file outside its folder, and nats.conf is shared.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - kubernetes/access.yaml
  - kubernetes/nats.yaml
  - kubernetes/coordinator.yaml
  - kubernetes/node.yaml

# Optional: scheduled backups, and maps that change without restarts.
# components:
#   - kubernetes/backup
#   - kubernetes/map-volume

images:
  - name: nearway-map
    newName: nearway-map
    newTag: 0.1.0-1

labels:
  - pairs:
      app.kubernetes.io/name: nearway
      app.kubernetes.io/instance: nearway
      app.kubernetes.io/part-of: nearway
      app.kubernetes.io/managed-by: kustomize
    # Not includeTemplates, which also labels the volume claim template. That is immutable, like the selectors.
    fields:
      - {kind: Deployment, path: spec/template/metadata/labels}
      - {kind: StatefulSet, path: spec/template/metadata/labels}
  # Not on the pods, or every release would restart NATS.
  - pairs:
      app.kubernetes.io/version: 0.1.0

configMapGenerator:
  - name: nearway-nats
    options:
      labels: {app.kubernetes.io/component: nats}
    files:
      - nats.conf
      - nats-login.conf
      - kubernetes/nats-cluster.conf
  - name: nearway
    literals:
      - NATS_SERVERS=nearway-nats-0.nearway-nats:4222,nearway-nats-1.nearway-nats:4222,nearway-nats-2.nearway-nats:4222
      - NEARWAY_REPLICAS=3
      # Well below max_file_store in nats.conf.
      - NEARWAY_MAX_STORE_MB=12000
