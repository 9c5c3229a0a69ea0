# One worker for each GPU.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: worker
          image: nightcube:0.1.0-cuda
          resources:
            requests: {memory: 4Gi}
            limits: {memory: 4Gi, nvidia.com/gpu: 1}
