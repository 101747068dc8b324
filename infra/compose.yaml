# A self-hosted S3 server (Versity Gateway) with one bucket, `waymark`. This file has never been run.
# docs/stores.md says how to use it.
name: waymark-store

services:
  s3:
    image: ghcr.io/versity/versitygw:v1.7.0
    restart: unless-stopped
    environment:
      ROOT_ACCESS_KEY: ${AWS_ACCESS_KEY_ID:?choose an access key}
      ROOT_SECRET_KEY: ${AWS_SECRET_ACCESS_KEY:?choose a long random secret}
      VGW_BACKEND: posix
      VGW_BACKEND_ARG: /buckets
      VGW_PORT: ":7070"
    ports:
      # Plain HTTP, so loopback only. Other machines come through a TLS proxy or a tunnel.
      - 127.0.0.1:7070:7070
    volumes:
      # Each folder in /buckets is a bucket.
      - objects:/buckets/waymark

volumes:
  objects:
