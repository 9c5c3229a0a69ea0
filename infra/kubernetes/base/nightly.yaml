apiVersion: apps/v1
kind: Deployment
metadata:
  name: nightly
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {role: nightly}
  template:
    metadata:
      labels: {role: nightly}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60  # to stop a night and queue it again
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch  # or each start walks every cube on the volume
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: nightly
          image: nightcube:0.3.0
          command:
            - nightcube
            - nightly
            - /data/job.toml
            - --out=/data/cubes/{as_of}.zarr
            - --scheduler=tls://scheduler:8786
            - --timezone=UTC
          envFrom:
            - configMapRef: {name: nightcube-dask}
          env:
            - {name: PREFECT_API_URL, value: "http://prefect:4200/api"}
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: nightcube, key: prefect-login}
          resources:
            requests: {cpu: "1", memory: 3Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: data
          persistentVolumeClaim: {claimName: nightcube-data}
        - name: tls
          secret: {secretName: nightcube-tls}
