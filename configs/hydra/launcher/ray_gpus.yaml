# One job a GPU. For a cluster, add hydra.launcher.ray.init.address=auto.
defaults:
  - ray

ray:
  init:
    include_dashboard: false
  remote:
    num_gpus: 1
    max_calls: 0  # Keep the worker, and so its model, between jobs.
