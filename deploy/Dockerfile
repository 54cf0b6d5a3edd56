# Builds the image in a container, for hosts that are not Linux or have no Rust:
#
#     docker build -f deploy/Dockerfile -t agentd:local .
#
# BUILDER is any image with cargo, a C compiler and static glibc 2.34 or later.
ARG BUILDER=rust:1-bookworm

FROM ${BUILDER} AS builder
WORKDIR /src
COPY . .
RUN sh deploy/make-root /image

FROM scratch
COPY --from=builder /image /
ENV PATH=/usr/bin
USER 65532:65532
EXPOSE 7947/udp
HEALTHCHECK --interval=10s --timeout=5s CMD ["agentctl", "status"]
CMD ["agentd", "--config", "/etc/agentd/agentd.toml"]
