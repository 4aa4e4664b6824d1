root: README
subtrees:
  - caption: Tutorials
    entries:
      - file: notebooks/1-first-network
      - file: docs/case-control
      - file: notebooks/2-case-control-over-time
      - file: docs/single-cells
      - file: notebooks/3-cluster-and-dashboard
      - file: docs/from-wgcna
  - caption: How to
    entries:
      - file: docs/inputs
      - file: docs/cleaning
      - file: docs/choosing-options
      - file: docs/runs
      - file: docs/clusters
      - file: docs/results
      - file: docs/modules
      - file: docs/differential
      - file: docs/samples-and-traits
      - file: docs/workflows
  - caption: Method
    entries:
      - file: docs/method
      - file: docs/integration
      - file: docs/separators
      - file: docs/probabilities
      - file: docs/accuracy
      - file: docs/performance
  - caption: Reference
    entries:
      - file: docs/glossary
      - file: docs/reference
      - file: docs/store
      - file: docs/architecture
      - file: CONTRIBUTING
      - file: fbia_dask/example/README
      - file: workflows/data/leukaemia/README
      - file: fbia_dask/annotation/README
