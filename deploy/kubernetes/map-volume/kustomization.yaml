# The maps on a volume that every pod mounts, so that a reload can swap them.
#
# The programs get it read-only, and serve private copies in /tmp. On a network file system, a copy beside the file
# could be replaced from another machine while it is mapped.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [resources.yaml]
patches:
  - target: {kind: Deployment, name: nearway-coordinator}
    patch: |
      - {op: add, path: /spec/template/spec/volumes/-, value: {name: tmp, emptyDir: {}}}
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: maps, persistentVolumeClaim: {claimName: nearway-maps, readOnly: true}}
      - {op: add, path: /spec/template/spec/containers/0/volumeMounts/-, value: {name: tmp, mountPath: /tmp}}
      - {op: add, path: /spec/template/spec/containers/0/volumeMounts/-, value: {name: maps, mountPath: /map, readOnly: true}}
  - target: {kind: StatefulSet, name: nearway-node}
    patch: |
      - op: add
        path: /spec/template/spec/volumes
        value: [{name: tmp, emptyDir: {}}, {name: maps, persistentVolumeClaim: {claimName: nearway-maps, readOnly: true}}]
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts
        value: [{name: tmp, mountPath: /tmp}, {name: maps, mountPath: /map, readOnly: true}]
