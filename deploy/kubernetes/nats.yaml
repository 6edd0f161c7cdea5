# Three NATS servers, each with a copy of all state. The cluster goes on while two of them run.
apiVersion: v1
kind: Service
metadata:
  name: nearway-nats
  labels: {app.kubernetes.io/component: nats}
spec:
  clusterIP: None
  # A server is not ready until it has found the others, by these names.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
  ports:
    - {name: client, port: 4222}
    - {name: cluster, port: 6222}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearway-nats
  labels: {app.kubernetes.io/component: nats}
spec:
  serviceName: nearway-nats
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
    spec:
      enableServiceLinks: false
      serviceAccountName: nearway
      automountServiceAccountToken: false
      # Longer than lame_duck_duration.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      # Two servers on one machine would fail together, and the third cannot go on alone.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      # So would two in one zone. A volume ties its server to a zone, so a server waits for a zone that is down.
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
      volumes:
        - name: config
          configMap: {name: nearway-nats}
      containers:
        - name: nats
          image: nats:2.12.8-alpine
          command: [nats-server, --config, /etc/nearway/nats-cluster.conf, --store_dir, /data]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: {name: nearway-nats, key: nats-password}
            - name: ROUTE_PASSWORD
              valueFrom:
                secretKeyRef: {name: nearway-nats, key: route-password}
            # The configuration reads these three. NATS expands a variable only where it is a whole value.
            - {name: NATS_QUOTED_PASSWORD, value: '"$(NATS_PASSWORD)"'}
            - {name: ROUTE_QUOTED_PASSWORD, value: '"$(ROUTE_PASSWORD)"'}
            - name: ROUTES
              value: >-
                ["nats://route:$(ROUTE_PASSWORD)@nearway-nats-0.nearway-nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@nearway-nats-1.nearway-nats:6222",
                "nats://route:$(ROUTE_PASSWORD)@nearway-nats-2.nearway-nats:6222"]
            # Go collects garbage harder before it reaches the container's limit.
            - {name: GOMEMLIMIT, value: 1600MiB}
          ports:
            - {name: client, containerPort: 4222}
            - {name: cluster, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          volumeMounts:
            - {name: config, mountPath: /etc/nearway, readOnly: true}
            - {name: data, mountPath: /data}
          # Passes when every stream has caught up, so that an update never takes two copies away.
          startupProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 180
          readinessProbe:
            httpGet: {path: "/healthz?js-server-only=true", port: monitor}
            periodSeconds: 10
            timeoutSeconds: 5
            # A server with an empty volume can pass the startup probe while it still copies, so an update waits longer.
            successThreshold: 4
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}
            periodSeconds: 30
            timeoutSeconds: 5
          lifecycle:
            # The server ends by itself once its clients have moved. SIGTERM would cut that short, so it is put off.
            preStop:
              exec: {command: [sh, -c, "nats-server --signal ldm=1 && sleep 45"]}
          resources:
            requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 100Mi}
            limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 1Gi}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        # Every write waits for a sync, so choose a class with fast disks. Keep it above max_file_store in nats.conf.
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
---
# Two of the three are a majority.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearway-nats
  labels: {app.kubernetes.io/component: nats}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: nats}
