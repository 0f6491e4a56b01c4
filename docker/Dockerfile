# Build from the top of the checkout: docker build -f docker/Dockerfile -t rankmend .
# Any Debian-like image with Python 3.11 or later and its venv module serves as the base.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ARG EXTRAS=dask,postgres,s3,stats
COPY . /source
WORKDIR /source
# With wheels in docker/wheels, the build needs no network.
RUN python3 -m venv /opt/rankmend \
 && if ls docker/wheels/*.whl >/dev/null 2>&1; then export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/docker/wheels; fi \
 && /opt/rankmend/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --home-dir /data --no-create-home rankmend && install -d -o rankmend -g rankmend /data
COPY --from=build /opt/rankmend /opt/rankmend
# Kernels are compiled for the processor that runs them, so they are kept on the volume and not in the image.
ENV PATH=/opt/rankmend/bin:$PATH \
    NUMBA_CACHE_DIR=/data/kernels \
    RANKMEND_DATA_DIR=/data \
    RANKMEND_HOST=0.0.0.0
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=90s CMD ["python3", "-Pm", "rankmend_service.healthcheck"]
ENTRYPOINT ["rankmend"]
CMD ["serve"]
