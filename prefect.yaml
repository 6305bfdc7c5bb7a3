# Deployments for a Prefect server and a process worker of your own; `lfm serve` needs none of this.
# From this folder, with PREFECT_API_URL set:
#   prefect work-pool create lfm --type process
#   prefect deploy --all
#   prefect worker start --pool lfm
# Copy the deployments for each further area. docs/operations.md has the rest.
name: lfm

# The worker runs the flows in the folder from which they were deployed.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

definitions:
  work_pool: &work_pool
    name: lfm
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"

deployments:
  - name: cigre
    description: Clears the day after the scheduled time. Waits for late inputs until the area's deadline.
    entrypoint: flows/daily.py:daily
    parameters:
      area_file: data/area.toml
    schedules:
      # The area's schedule.run_at and timezone.
      - cron: "0 14 * * *"
        timezone: Europe/Berlin
    work_pool: *work_pool

  - name: cigre-deadline
    description: Raises the alerts that are due, even when no flow run started, and sends providers their orders.
    entrypoint: flows/daily.py:deadline_check
    parameters:
      area_file: data/area.toml
    schedules:
      - cron: "*/15 * * * *"
        timezone: Europe/Berlin
    work_pool: *work_pool

  - name: cigre-needs
    description: Publishes tomorrow's needs from market.needs_at to gate closure, whenever their forecasts are new.
    entrypoint: flows/preview.py:preview
    parameters:
      area_file: data/area.toml
    schedules:
      # From market.needs_at to gate closure. An area without that setting or the portal publishes nothing.
      - cron: "*/15 11-13 * * *"
        timezone: Europe/Berlin
    work_pool: *work_pool
