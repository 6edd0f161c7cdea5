# The API. Coordinators keep nothing, so any of them answers any request.
apiVersion: v1
kind: Service
metadata:
  name: nearway
  labels: {app.kubernetes.io/component: coordinator}
spec:
  selector: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
  ports:
    - {name: http, port: 7700, targetPort: http}
---
# The address of each coordinator, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: nearway-coordinator
  labels: {app.kubernetes.io/component: coordinator}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
  ports:
    - {name: http, port: 7700, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearway-coordinator
  labels: {app.kubernetes.io/component: coordinator}
spec:
  replicas: 2
  # /healthz answers a moment before a coordinator has joined, and one that is refused ends within this time.
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
    spec:
      # Kubernetes would set variables such as NEARWAY_PORT for every service, and Nearway reads options from NEARWAY_*.
      enableServiceLinks: false
      serviceAccountName: nearway
      automountServiceAccountToken: false
      # The pause below, and 10 s for the requests under way.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          # A zone that is down or drained does not count, so its pods can start in the others.
          nodeTaintsPolicy: Honor
          # Counts one revision, or the pods that an update is about to remove could leave the new ones uneven.
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
        # During an update, a new pod also avoids the zones of the old ones.
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
      volumes:
        - name: keys
          secret:
            secretName: nearway-keys
            defaultMode: 288  # 0440
            items: [{key: api-keys, path: api-keys}]
      containers:
        - name: coordinator
          image: nearway-map:0.1.0-1
          command: [nearway, serve, /map/map.nearway, --api-keys, /etc/nearway/api-keys]
          env:
            - name: NATS_PASSWORD
              valueFrom:
                secretKeyRef: {name: nearway-nats, key: nats-password}
            - {name: NEARWAY_NATS, value: "nats://nearway:$(NATS_PASSWORD)@$(NATS_SERVERS)"}
          envFrom:
            - configMapRef: {name: nearway}
          ports:
            - {name: http, containerPort: 7700}
          volumeMounts:
            # Without subPath, so that a changed Secret reaches the pod, and a reload finds it.
            - {name: keys, mountPath: /etc/nearway, readOnly: true}
          # Probes go unanswered while the map is read and checked.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # Not /readyz, which is 200 only while the whole cluster is served. With one shard away it would take every
          # coordinator out of the service, though they still answer the queries that do not need that shard.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 3
            periodSeconds: 5
            timeoutSeconds: 3
          lifecycle:
            # Requests keep arriving until every proxy has heard that this pod is going.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 512Mi, ephemeral-storage: 100Mi}
            limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 1Gi}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
# Nodes hand their shards over through a coordinator, so one must stay.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearway-coordinator
  labels: {app.kubernetes.io/component: coordinator}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: nearway, app.kubernetes.io/component: coordinator}
