# Any image with Python 3.11 or newer, its venv module, glibc and useradd will do. See docs/deployment.md.
ARG BASE_IMAGE=python:3.11.14-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
# The pins come first, so that a change to the code reuses their layer.
COPY requirements/cluster.txt requirements/
RUN python3 -m venv /opt/conformald \
    && /opt/conformald/bin/pip install --quiet --no-deps --only-binary :all: -r requirements/cluster.txt
COPY pyproject.toml README.md LICENSE ./
COPY app app
RUN /opt/conformald/bin/pip install --quiet --no-deps . && /opt/conformald/bin/pip check

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --create-home conformald \
    && install -d -o conformald -g conformald /data /var/cache/conformald
COPY --from=build /opt/conformald /opt/conformald
ENV PATH=/opt/conformald/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/conformald \
    CONFORMALD_DATA_DIR=/data \
    CONFORMALD_HOST=0.0.0.0 \
    CONFORMALD_PORT=8000
USER 10001:10001
WORKDIR /home/conformald
# Compiled by the user who runs them: numba reads a cache only where it may also write.
RUN python -c "from conformald.conformal import warm_up; warm_up()"
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s CMD ["python", "-c", \
    "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['CONFORMALD_PORT'])); c.request('GET', '/health/ready'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["conformald"]
CMD ["serve"]
