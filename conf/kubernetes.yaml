# An application with Slotwise as a native sidecar (Kubernetes 1.29 or later): the proxy is ready
# before the application starts, and is stopped only after the application has exited.
apiVersion: v1
kind: ConfigMap
metadata:
  name: slotwise
data:
  slotwise.ini: |
    [proxy]
    listen = 127.0.0.1:6379
    ; The application has already gone when a native sidecar gets SIGTERM.
    drain_delay = 0
    ; cluster, if redis_exporter or an application's check is to go red with the cluster.
    ping = local

    [cluster]
    seeds = redis-cluster:6379
    ; With: kubectl create secret generic slotwise --from-file=password
    ;password_file = /etc/slotwise-secrets/password

    [limits]
    memory = 192mb

    [admin]
    ; The kubelet and Prometheus come by the pod's address.
    listen = 0.0.0.0:9121

    [log]
    format = json
---
apiVersion: v1
kind: Pod
metadata:
  name: application
  annotations:
    prometheus.io/scrape: "true"
    prometheus.io/port: "9121"
spec:
  # The application's own time to stop, plus drain_timeout.
  terminationGracePeriodSeconds: 60
  initContainers:
    - name: slotwise
      # Where you pushed the image built from the Dockerfile.
      image: slotwise:0.2.0
      restartPolicy: Always
      ports:
        - {name: admin, containerPort: 9121}
      startupProbe:
        httpGet: {path: /readyz, port: admin}
        periodSeconds: 1
        failureThreshold: 120
      readinessProbe:
        httpGet: {path: /readyz, port: admin}
        periodSeconds: 5
      # Not /readyz: restarting the proxy does not mend a cluster.
      livenessProbe:
        httpGet: {path: /healthz, port: admin}
        timeoutSeconds: 5
      resources:
        requests: {cpu: 100m, memory: 32Mi}
        limits: {memory: 256Mi}
      securityContext:
        runAsNonRoot: true
        readOnlyRootFilesystem: true
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        seccompProfile: {type: RuntimeDefault}
      volumeMounts:
        - {name: settings, mountPath: /etc/slotwise, readOnly: true}
        - {name: secrets, mountPath: /etc/slotwise-secrets, readOnly: true}
  containers:
    # Put your application here. Its Redis is 127.0.0.1:6379, with no cluster mode.
    - name: application
      image: redis:7
      command: [redis-cli, -r, "-1", -i, "1", MGET, foo, bar]
  volumes:
    - name: settings
      configMap: {name: slotwise}
    - name: secrets
      secret: {secretName: slotwise, optional: true}
