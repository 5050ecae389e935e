# A trial on one Linux machine, with Orthanc as the PACS. Nothing in it can be reached from another machine.
#
#   PACS_PASSWORD=choose-one docker compose -f deploy/compose.yaml up --build
#
# The console is at http://127.0.0.1:8080, the node is CONSULT at 127.0.0.1:11112,
# and Orthanc is at http://127.0.0.1:8042 for the user "trial".
name: consult-trial

services:
  node:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    # In a network of its own the console would have to listen beyond loopback, which needs accounts and TLS.
    network_mode: host
    volumes:
      - ./trial.toml:/etc/consult-node/node.toml:ro
      - node:/var/lib/consult-node
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true # reaps the processes that a killed job leaves behind
    stop_grace_period: 90s
    restart: unless-stopped
    healthcheck:
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8080/health')"]
      start_period: 30s

  pacs:
    image: orthancteam/orthanc:25.12.3
    environment:
      ORTHANC__DICOM_AET: PACS
      ORTHANC__REGISTERED_USERS: '{"trial": "${PACS_PASSWORD:?choose a password for Orthanc}"}'
    ports:
      - 127.0.0.1:4242:4242
      - 127.0.0.1:8042:8042
    volumes:
      - pacs:/var/lib/orthanc/db
    restart: unless-stopped

volumes:
  node:
  pacs:
