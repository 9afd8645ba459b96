# One service that reads Kafka. Set the image, the brokers and the topic. See docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-retention
data:
  settings.toml: |
    kafka = "kafka:9092"
    topic = "clicks"
    max-memory = "1GiB"
---
apiVersion: v1
kind: Service
metadata:
  name: stream-retention
  labels: {app.kubernetes.io/name: stream-retention}
spec:
  clusterIP: None
  # Prometheus must see the lag while it catches up, too.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stream-retention}
  ports:
    - {name: http, port: 10095, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-retention
spec:
  serviceName: stream-retention
  # Each replica would read every click. To share the work, see docs/scaling.md.
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stream-retention}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-retention}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The last checkpoint is written in this time.
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # Else each mount would make the checkpoints readable by the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: stream-retention
          image: stream-retention  # as built from compose/Dockerfile, in your own registry
          args:
            - serve
            - --config=/etc/stream-retention/settings.toml
            - --state-dir=/state/checkpoints
            - --listen=0.0.0.0:10095
          envFrom:
            # For passwords, as STREAM_RETENTION_KAFKA_SASL_PASSWORD.
            - secretRef: {name: stream-retention, optional: true}
          ports:
            - {name: http, containerPort: 10095}
          # With TLS, add `scheme: HTTPS` to each. They need no password.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          # /healthz also fails while Kafka is down, which no restart mends. So this waits 10 minutes.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            periodSeconds: 30
            failureThreshold: 20
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/stream-retention, readOnly: true}
            - {name: state, mountPath: /state}
      volumes:
        - name: settings
          configMap: {name: stream-retention}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
