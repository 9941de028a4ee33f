# The gRPC service. It needs the secret `raymine`, which docs/guide/integrate.md says how to make.
apiVersion: v1
kind: Service
metadata:
  name: raymine
spec:
  selector: {app.kubernetes.io/name: raymine}
  ports:
    - {name: grpc, port: 50051}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: raymine
spec:
  serviceName: raymine
  replicas: 1  # the job store belongs to one server
  selector:
    matchLabels: {app.kubernetes.io/name: raymine}
  template:
    metadata:
      labels: {app.kubernetes.io/name: raymine, app.kubernetes.io/part-of: raymine}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      shareProcessNamespace: true  # so that orphans of a killed job are reaped
      terminationGracePeriodSeconds: 30
      containers:
        - name: service
          image: raymine
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          command: [raymine-start, service, --tracking-uri, "http://mlflow:5000", --max-job-gb, "10"]
          env:
            - {name: RAY_HEAD, value: "raymine-head-svc:6379"}
          ports:
            - {name: grpc, containerPort: 50051}
          resources:
            requests: {cpu: "2", memory: 16Gi}
            limits: {memory: 16Gi}
          # The kubelet's own gRPC probe does not speak TLS.
          readinessProbe:
            exec: {command: [raymine-start, health]}
            periodSeconds: 15
            timeoutSeconds: 15
          livenessProbe:
            exec: {command: [raymine-start, health]}
            periodSeconds: 60
            timeoutSeconds: 30
            failureThreshold: 5
          volumeMounts:
            - {name: home, mountPath: /home/raymine}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
            - {name: object-store, mountPath: /dev/shm}
      volumes:
        - name: secrets
          secret: {secretName: raymine, defaultMode: 288}  # 0440
        - name: object-store
          emptyDir: {medium: Memory, sizeLimit: 4Gi}
  volumeClaimTemplates:
    - metadata:
        name: home
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
