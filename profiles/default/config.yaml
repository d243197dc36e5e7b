# Snakemake reads this by itself. Leaving source-cache out of the list moves that cache from the
# home folder, which compute nodes often mount read-only, to the working directory.
shared-fs-usage:
  - persistence
  - input-output
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies
