# Edit saccade.toml, and then run: SACCADE_TOKEN=... docker compose up --detach --build

services:
  saccade:
    build:
      context: ..
      args:
        EXTRAS: mqtt,onvif,osc
    command: ["--config", "/etc/saccade/saccade.toml", "--data", "/var/lib/saccade"]
    restart: unless-stopped
    ports:
      - "8000:8000"
    environment:
      SACCADE_TOKEN: ${SACCADE_TOKEN:?set SACCADE_TOKEN in the environment, or in a .env file beside this one}
      # These are passed on if they are set. Add any that saccade.toml names.
      SACCADE_MQTT:
      SACCADE_OSC:
      SACCADE_STREAM_TO:
      SACCADE_WEBHOOK:
    volumes:
      - data:/var/lib/saccade
      - ./saccade.toml:/etc/saccade/saccade.toml:ro
      # `devices:` would lose a webcam that is replugged. With no webcam, remove this line and the next three keys.
      - /dev:/dev
    device_cgroup_rules:
      - "c 81:* rw"  # video devices, and no others
    group_add:
      - "${VIDEO_GID:-44}"  # the host's `video` group: see `getent group video`
    tmpfs:  # these hide the host's shared memory and terminals, so `docker compose exec` needs -T
      - /dev/shm
      - /dev/mqueue
      - /dev/pts
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local  # it rotates

volumes:
  data:
