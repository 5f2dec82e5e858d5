# For any scheduler. Set AEROLIGN_SUBMIT to a command that queues a script and prints its id:
#   export AEROLIGN_SUBMIT='qsub -terse -cwd -V -l h_vmem={resources.mem_mb}M,h_rt=0:{resources.runtime}:0'
# A job that the scheduler kills is noticed only with a `cluster-generic-status-cmd` of your own.
executor: cluster-generic
cluster-generic-submit-cmd: $AEROLIGN_SUBMIT
jobs: 200
local-cores: 2
retries: 2  # each with twice the memory and time
latency-wait: 60
config: [job_minutes=3]
