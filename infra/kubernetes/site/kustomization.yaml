# What differs at your site. Put your registry in newName, and for GPUs put ../gpu in place of ../base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nightcube
resources: [../base]
images:
  - name: nightcube  # each tag is kept, so GPU workers still get 0.3.0-cuda
    newName: registry.example/risk/nightcube
