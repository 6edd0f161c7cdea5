# A backup every night, and a job that restores it. Needs the Secret `nearway-backup`, with a write key as `key`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [resources.yaml]
