apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nightcube
resources: [../base]
patches:
  - path: worker.yaml
