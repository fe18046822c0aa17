# From the project's root: docker build -f docker/cuda.Dockerfile -t gpuhist-cuda .
# The toolkit comes as wheels, and "docker run --gpus all" brings the driver, so no CUDA base image is needed.
FROM python:3.12-slim

COPY pyproject.toml pytest_gpuhist.py README.md LICENSE /source/
COPY gpuhist /source/gpuhist
RUN pip install --no-cache-dir "/source[cuda13,plot,dask]"

RUN useradd --create-home --uid 1000 gpuhist && install -d -o gpuhist /data && install -d -m 1777 /cache
USER gpuhist
ENV GPUHIST_CACHE=/cache MPLCONFIGDIR=/cache/matplotlib CUPY_CACHE_DIR=/cache/cupy
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility,video
# A build has no GPU, so this compiles the CPU's kernels, which small images use.
RUN gpuhist warm && chmod -R a+rwX /cache/*
WORKDIR /data
ENTRYPOINT ["gpuhist"]
CMD ["--help"]
