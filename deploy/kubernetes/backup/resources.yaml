apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nearway-backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: nearway-backup
spec:
  schedule: "17 3 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3
      activeDeadlineSeconds: 3600
      template:
        metadata:
          labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: backup}
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          serviceAccountName: nearway
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: backups, persistentVolumeClaim: {claimName: nearway-backups}}
          containers:
            - name: backup
              image: curlimages/curl:8.11.1
              workingDir: /backups
              # One file for each day of the week. curl fails on a download that breaks off, which so replaces none.
              command:
                - sh
                - -ec
                - |
                  echo "Authorization: Bearer $KEY" | curl -fsS -H @- -o partial http://nearway:7700/v1/backup
                  sync partial
                  file=`date +%a`.backup
                  mv partial "$file"
                  ln -sf "$file" latest
              env:
                - name: KEY
                  valueFrom:
                    secretKeyRef: {name: nearway-backup, key: key}
              volumeMounts:
                - {name: backups, mountPath: /backups}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
---
# Never scheduled. It is the template for `kubectl create job --from=cronjob/nearway-restore restore`.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: nearway-restore
spec:
  schedule: "@yearly"
  suspend: true
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        metadata:
          labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: backup}
        spec:
          restartPolicy: Never
          enableServiceLinks: false
          serviceAccountName: nearway
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: backups, persistentVolumeClaim: {claimName: nearway-backups}}
          containers:
            - name: restore
              image: nearway-map:0.1.0-1
              command: [nearway, restore, /backups/latest]
              env:
                - name: NATS_PASSWORD
                  valueFrom:
                    secretKeyRef: {name: nearway-nats, key: nats-password}
                - {name: NEARWAY_NATS, value: "nats://nearway:$(NATS_PASSWORD)@$(NATS_SERVERS)"}
              envFrom:
                - configMapRef: {name: nearway}
              volumeMounts:
                - {name: backups, mountPath: /backups, readOnly: true}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nearway-backup
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: backup}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: nearway}
      ports: [{port: 7700, protocol: TCP}, {port: 4222, protocol: TCP}]
