# A Debian or Ubuntu image with OpenSSL 3: Debian 12, Ubuntu 22.04 or later.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS build
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        dpkg-dev gcc libc6-dev libevent-dev libhiredis-dev libinih-dev libssl-dev make pkg-config
WORKDIR /source
COPY Makefile ./
COPY conf conf
COPY src src
RUN make -j"$(nproc)" deb

# The package knows what this base calls the libraries that the program needs.
FROM ${BASE_IMAGE}
COPY --from=build /source/build/slotwise_*.deb /tmp/slotwise.deb
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates /tmp/slotwise.deb \
    && apt-get clean \
    && rm -rf /tmp/slotwise.deb /var/lib/apt/lists/*
COPY conf/container.ini /etc/slotwise/slotwise.ini

# A variable, not a flag, so that the health check reads the same file.
ENV SLOTWISE_CONFIG=/etc/slotwise/slotwise.ini
USER 10001:10001
EXPOSE 6379 9121
HEALTHCHECK --interval=10s --timeout=5s --start-period=5s CMD ["slotwise", "--health-check"]
ENTRYPOINT ["slotwise"]
