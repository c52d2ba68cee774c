# Written by `fluidair compose --users 3 --compose-v1`. See docs/how-to/deploy.md.
# Its mounts lack `create_host_path: false`, since Compose 1 refuses that option.
services:
  superlink:
    build:
      context: .
      args: {BASE: '${FLUIDAIR_BASE:-python:3.11-slim}', TORCH_INDEX: '${FLUIDAIR_TORCH_INDEX-https://download.pytorch.org/whl/cpu}'}
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    command: [flower-superlink, --host, '${FLUIDAIR_BIND:-0.0.0.0}', --port, '${FLUIDAIR_PORT:-8000}',
      --disable-runtime-dependency-installation, --insecure]
    volumes:
    - {type: bind, source: ./runs, target: /app/runs}
    healthcheck:
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/${FLUIDAIR_PORT:-8000}']
      interval: 5s
      timeout: 5s
      retries: 24
    restart: unless-stopped
  node-0:
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    command: [flower-supernode, --superlink, '${FLUIDAIR_HOST:-superlink}:${FLUIDAIR_PORT:-8000}',
      --host, 127.0.0.1, --port, '${FLUIDAIR_NODE_PORT:-9094}', --node-config, partition-id=0 num-partitions=3,
      --insecure]
    depends_on:
      superlink: {condition: service_healthy}
    healthcheck:
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/${FLUIDAIR_NODE_PORT:-9094}']
      interval: 5s
      timeout: 5s
      retries: 24
    restart: unless-stopped
  node-1:
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    command: [flower-supernode, --superlink, '${FLUIDAIR_HOST:-superlink}:${FLUIDAIR_PORT:-8000}',
      --host, 127.0.0.1, --port, '${FLUIDAIR_NODE_PORT:-9094}', --node-config, partition-id=1 num-partitions=3,
      --insecure]
    depends_on:
      superlink: {condition: service_healthy}
    healthcheck:
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/${FLUIDAIR_NODE_PORT:-9094}']
      interval: 5s
      timeout: 5s
      retries: 24
    restart: unless-stopped
  node-2:
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    command: [flower-supernode, --superlink, '${FLUIDAIR_HOST:-superlink}:${FLUIDAIR_PORT:-8000}',
      --host, 127.0.0.1, --port, '${FLUIDAIR_NODE_PORT:-9094}', --node-config, partition-id=2 num-partitions=3,
      --insecure]
    depends_on:
      superlink: {condition: service_healthy}
    healthcheck:
      test: [CMD, bash, -c, ': </dev/tcp/127.0.0.1/${FLUIDAIR_NODE_PORT:-9094}']
      interval: 5s
      timeout: 5s
      retries: 24
    restart: unless-stopped
  submit:
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    command: [fluidair, run, deployment, --set, users=3, --superlink, '${FLUIDAIR_HOST:-superlink}:${FLUIDAIR_PORT:-8000}']
    volumes:
    - {type: bind, source: ./runs, target: /app/runs}
    depends_on:
      superlink: {condition: service_healthy}
      node-0: {condition: service_healthy}
      node-1: {condition: service_healthy}
      node-2: {condition: service_healthy}
  resume:
    image: ${FLUIDAIR_IMAGE:-fluidair:local}
    pull_policy: never
    init: true
    user: ${FLUIDAIR_USER:-0:0}
    security_opt: ['no-new-privileges:true']
    environment: {no_proxy: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost', NO_PROXY: '${FLUIDAIR_HOST:-superlink},127.0.0.1,localhost'}
    volumes:
    - {type: bind, source: ./runs, target: /app/runs}
    depends_on:
      superlink: {condition: service_healthy}
      node-0: {condition: service_healthy}
      node-1: {condition: service_healthy}
      node-2: {condition: service_healthy}
    entrypoint: [python, -P, -m, fluidair.deploy.entrypoint, fluidair, run, deployment, --set, users=3,
      --superlink, '${FLUIDAIR_HOST:-superlink}:${FLUIDAIR_PORT:-8000}', --resume, --out]
    profiles: [resume]
# Make your changes in docker-compose.override.yml. Checksum: 5f3f95e57626d0e6
