FROM python:3.11-slim

ENV PATH=/opt/saccade/bin:$PATH \
    NUMBA_CACHE_DIR=/home/saccade/kernels \
    SACCADE_SOURCES=demo

COPY pyproject.toml README.md LICENSE /src/
COPY saccade_server /src/saccade_server
COPY web /src/web

# Optional parts, as in --build-arg EXTRAS=mqtt,onvif
ARG EXTRAS=
# A new volume takes the owner of the folder that it covers, so the one for --data is made here.
RUN python -m venv /opt/saccade \
    && /opt/saccade/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}" \
    && useradd --create-home saccade \
    && install -d -o saccade -g saccade -m 700 /var/lib/saccade

USER saccade
WORKDIR /home/saccade
RUN python -c "from saccade_server.eye import warm_up_extras; warm_up_extras()"

EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=40s \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["saccade", "serve", "--host", "0.0.0.0"]
