# Example alerts for daemons with [metrics] listen, scraped under the job name "kmrelay".
groups:
  - name: kmrelay
    rules:
      - alert: KmrelayDown
        expr: up{job="kmrelay"} == 0
        for: 2m
        annotations: { summary: "The daemon does not answer. Start it." }
      - alert: KmrelayUnhealthy
        expr: kmrelay_healthy == 0
        for: 5m
        annotations: { summary: "The daemon cannot do its work. Its `health` command says why." }
      - alert: KmrelayStudyWaits
        expr: kmrelay_waiting_studies + kmrelay_held_studies > 0
        for: 2d
        annotations: { summary: "For two days some study has been waiting for a privacy officer." }
      - alert: KmrelayOutboxStuck
        expr: kmrelay_outbox_oldest_seconds > 3600
        annotations: { summary: "An envelope has gone unacknowledged for an hour. Its recipient may be down." }
      - alert: KmrelayPeerSilent
        expr: >-
          time() - kmrelay_peer_last_contact_timestamp_seconds > 86400
          and ignoring(peer) kmrelay_outbox_oldest_seconds > 3600
        annotations: { summary: "Envelopes wait, and {{ $labels.peer }} has been silent for a day." }
      - alert: KmrelayCertificateExpires
        expr: kmrelay_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        annotations: { summary: "The client certificate ends within 30 days. Ask the keeper to renew it." }
      - alert: KmrelayDiskLow
        expr: kmrelay_disk_free_bytes < 2^30
        for: 10m
        annotations: { summary: "Less than 1 GiB is free for the state folder." }
      - alert: KmrelayNoticesStuck
        expr: kmrelay_undelivered_notices > 0
        for: 30m
        annotations: { summary: "Officers are not being told. Check [notify] in config.toml." }
