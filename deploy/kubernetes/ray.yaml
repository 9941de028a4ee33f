# The Ray cluster, for the KubeRay operator. The probes replace KubeRay's own, which need Ray's dashboard.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: raymine
spec:
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"
      include-dashboard: "false"
      node-ip-address: $POD_IP
      resources: '"{\"TPU\": 0}"'
    template:
      metadata:
        labels: {app.kubernetes.io/part-of: raymine}
      spec:
        automountServiceAccountToken: false
        enableServiceLinks: false
        securityContext:
          runAsNonRoot: true
          runAsUser: 10001
          fsGroup: 10001
          fsGroupChangePolicy: OnRootMismatch
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: raymine
            securityContext:
              allowPrivilegeEscalation: false
              capabilities: {drop: [ALL]}
            env:
              - name: RAY_AUTH_TOKEN
                valueFrom:
                  secretKeyRef: {name: raymine, key: ray-token}
              - name: POD_IP
                valueFrom:
                  fieldRef: {fieldPath: status.podIP}
            resources:
              requests: {cpu: "1", memory: 4Gi}
              limits: {cpu: "1", memory: 4Gi}
            readinessProbe:
              tcpSocket: {port: 6379}
            livenessProbe:
              tcpSocket: {port: 6379}
              initialDelaySeconds: 60
  workerGroupSpecs:
    - groupName: islands
      replicas: 2
      minReplicas: 1
      maxReplicas: 64
      rayStartParams:
        node-manager-port: "6380"
        node-ip-address: $POD_IP
        resources: '"{\"TPU\": 0}"'
      template:
        metadata:
          labels: {app.kubernetes.io/part-of: raymine}
        spec:
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: raymine
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              env:
                - name: RAY_AUTH_TOKEN
                  valueFrom:
                    secretKeyRef: {name: raymine, key: ray-token}
                - name: POD_IP
                  valueFrom:
                    fieldRef: {fieldPath: status.podIP}
              resources:
                requests: {cpu: "4", memory: 16Gi}
                limits: {cpu: "4", memory: 16Gi}
              readinessProbe:
                tcpSocket: {port: 6380}
              livenessProbe:
                tcpSocket: {port: 6380}
                initialDelaySeconds: 60
