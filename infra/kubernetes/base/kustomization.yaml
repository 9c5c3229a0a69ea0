# Needs the secrets nightcube and nightcube-tls: see docs/how-to/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nightcube
resources: [namespace.yaml, prefect.yaml, scheduler.yaml, worker.yaml, nightly.yaml]
configMapGenerator:
  - name: nightcube-dask
    literals:
      - DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
      - DASK_DISTRIBUTED__COMM__TLS__CA_FILE=/tls/ca.crt
      - DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT=/tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY=/tls/tls.key
      - DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT=/tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY=/tls/tls.key
      - DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT=/tls/tls.crt
      - DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY=/tls/tls.key
