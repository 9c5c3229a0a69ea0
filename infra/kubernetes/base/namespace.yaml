apiVersion: v1
kind: Namespace
metadata:
  name: nightcube
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Dask runs whatever it is sent, so nothing outside the namespace may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-from-this-namespace
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nightcube-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 200Gi}
