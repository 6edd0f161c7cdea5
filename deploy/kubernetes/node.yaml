# The shard nodes. Their state is in NATS; they are a StatefulSet to get unique, stable names.
apiVersion: v1
kind: Service
metadata:
  name: nearway-node
  labels: {app.kubernetes.io/component: node}
spec:
  clusterIP: None
  # Prometheus finds the nodes by this name, and must also find one that has lost its lease.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
  ports:
    - {name: http, port: 7700, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: nearway-node
  labels: {app.kubernetes.io/component: node}
spec:
  serviceName: nearway-node
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
    spec:
      # Kubernetes would set variables such as NEARWAY_PORT for every service, and Nearway reads options from NEARWAY_*.
      enableServiceLinks: false
      serviceAccountName: nearway
      automountServiceAccountToken: false
      # A node hands its shards over before it stops.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          # A zone that is down or drained does not count, so its pods can start in the others.
          nodeTaintsPolicy: Honor
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
      containers:
        - name: node
          image: nearway-map:0.1.0-1
          command: [nearway-shard-node, /map/map.nearway, --name, $(POD_NAME), --threads, $(CPU_LIMIT)]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            # In whole cores, rounded up.
            - name: CPU_LIMIT
              valueFrom:
                resourceFieldRef: {resource: limits.cpu, divisor: "1"}
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: {name: nearway-nats, key: nats-password}
            - {name: NEARWAY_NATS, value: "nats://nearway:$(NATS_PASSWORD)@$(NATS_SERVERS)"}
          envFrom:
            - configMapRef: {name: nearway}
          ports:
            - {name: http, containerPort: 7700}
          # Probes go unanswered while the map is read and checked.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # 200 while the node holds its lease. Not a liveness probe: a restart does not help while NATS is down.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            # A new node gets 10 s to take up its shards before the next one is replaced. With Parallel, a rollout
            # waits for readiness alone.
            successThreshold: 6
          # Leave room for the shards of a node that fails.
          resources:
            requests: {cpu: "2", memory: 2Gi, ephemeral-storage: 100Mi}
            limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 1Gi}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# The others take over the shards of one node at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearway-node
  labels: {app.kubernetes.io/component: node}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: node}
