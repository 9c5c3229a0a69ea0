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
          image: nightcube:0.3.0-cuda
          env:
            # Where GKE mounts the driver's libraries. Without them, `auto` would use the CPUs.
            - {name: LD_LIBRARY_PATH, value: /usr/local/nvidia/lib64}
          resources:
            requests: {memory: 4Gi}
            limits: {memory: 4Gi, nvidia.com/gpu: 1}
