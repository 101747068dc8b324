# A self-hosted S3 server (SeaweedFS). docs/stores.md says how to use it.
# The tests run this version with this command, though not in a container.
name: waymark-store

services:
  s3:
    image: chrislusf/seaweedfs:4.18
    restart: unless-stopped
    environment:
      AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?choose an access key}
      AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?choose a long random secret}
    command:
      - server
      - -dir=/data
      # Only the S3 port asks for credentials, so the others stay inside the container.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=1024
      - -volume.max=100
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=7070
      - -s3.port.iceberg=0
    ports:
      # Plain HTTP, so loopback only. Other machines come through a TLS proxy or a tunnel.
      - 127.0.0.1:7070:7070
    volumes:
      - data:/data

volumes:
  data:
