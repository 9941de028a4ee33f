# The Ray cluster, for the KubeRay operator. The probes replace KubeRay's own, which need Ray's dashboard.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: raymine
spec:
  enableInTreeAutoscaling: true  # KubeRay adds the autoscaler to the head's pod, with a service account and its role
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 600  # a new worker compiles the search first, so one is kept for a job that follows soon
    securityContext:
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
    env:
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: raymine, key: ray-token}
    volumeMounts:
      - {name: service-account, mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"
      include-dashboard: "false"
      node-ip-address: $POD_IP
      object-store-memory: "960000000"  # nine tenths of the volume `object-store`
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
            volumeMounts:
              - {name: object-store, mountPath: /dev/shm}
        volumes:
          - name: object-store
            emptyDir: {medium: Memory, sizeLimit: 1Gi}
          - name: service-account  # for the autoscaler alone, so that code run through Ray cannot reach Kubernetes
            projected:
              sources:
                - serviceAccountToken: {path: token}
                - configMap:
                    name: kube-root-ca.crt
                    items: [{key: ca.crt, path: ca.crt}]
  workerGroupSpecs:
    - groupName: islands
      replicas: 0
      minReplicas: 0
      maxReplicas: 64
      rayStartParams:
        node-manager-port: "6380"
        node-ip-address: $POD_IP
        object-store-memory: "3860000000"  # nine tenths of the volume `object-store`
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
              volumeMounts:
                - {name: object-store, mountPath: /dev/shm}
          volumes:
            - name: object-store
              emptyDir: {medium: Memory, sizeLimit: 4Gi}
