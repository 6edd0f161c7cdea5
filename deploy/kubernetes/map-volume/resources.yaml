apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nearway-maps
spec:
  # Add the storageClassName of a file system that all zones can mount.
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
# The only pod that writes to the volume. It fills an empty one with the image's map, and then waits for uploads.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearway-maps
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: maps}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: maps}
    spec:
      terminationGracePeriodSeconds: 1
      enableServiceLinks: false
      serviceAccountName: nearway
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: maps, persistentVolumeClaim: {claimName: nearway-maps}}
      containers:
        - name: maps
          image: nearway-map:0.1.0-1
          workingDir: /volume
          command:
            - sh
            - -ec
            - if [ ! -e map.nearway ]; then cp -f /map/map.nearway first; mv first map.nearway; fi; exec sleep infinity
          volumeMounts:
            - {name: maps, mountPath: /volume}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
