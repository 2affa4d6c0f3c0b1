# One job a GPU. For a cluster, add hydra.launcher.ray.init.address=auto.
defaults:
  - ray

ray:
  init:
    include_dashboard: false
    object_store_memory: null  # The launcher would set one, which Ray refuses when it joins a cluster.
  remote:
    num_gpus: 1
    max_calls: 0  # Keep the worker, and so its model, between jobs.
