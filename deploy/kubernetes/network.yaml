# Only the gRPC port is open to other pods. Ray's ports and MLflow are for this deployment's own.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: raymine-inside
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: raymine}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: raymine}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: raymine-grpc
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: raymine}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - {port: 50051}
