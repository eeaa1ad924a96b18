"""nginx, HAProxy and Apache, each with simgate's certificate, suite, key exchange and keep-alive.

Each has one worker for its one core, keeps its upstream connections, and like simgate logs no successful request.
nginx, whose handshake is compared, also sends one session ticket as simgate does.
"""

import hashlib
import os
import shutil
import subprocess

from lab import HOST, Lab, Server
from processes import Failure, free_port, listens

SUITE = "TLS_AES_128_GCM_SHA256"
USER = "bench"
# The programs whose Debian package has another name.
PACKAGES = {"perf": "linux-perf"}
SERVICES = {"nginx", "haproxy", "apache2", "redis-server"}


def install(program: str) -> None:
    """Installs a program with apt, unless it is already there."""
    if shutil.which(program):
        return
    if not shutil.which("apt-get"):
        raise Failure(f"{program} is missing, and there is no apt-get to install it")
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    apt = [*as_root, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    package = PACKAGES.get(program, program)
    for step in (["update"], ["install", "-y", "--no-install-recommends", package]):
        if subprocess.run([*apt, *step], stdout=subprocess.DEVNULL).returncode != 0:
            raise Failure(f"cannot install {program}")
    # Debian starts a server that it installs, on every address.
    if program in SERVICES and os.path.isdir("/run/systemd/system"):
        subprocess.run([*as_root, "systemctl", "disable", "--now", program], check=True)


def nginx(lab: Lab) -> Server:
    port = free_port()
    http = f"""
        upstream application {{ server 127.0.0.1:{lab.upstream_port}; keepalive 256; keepalive_requests 1000000000; }}
        server {{
            listen 127.0.0.1:{port} ssl http2 backlog=4096;
            ssl_certificate {lab.folder}/server.pem; ssl_certificate_key {lab.folder}/server.key;
            ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites {SUITE}; ssl_ecdh_curve X25519:prime256v1;
            ssl_conf_command NumTickets 1;
            location / {{
                proxy_pass http://application; proxy_http_version 1.1;
                proxy_set_header Connection ""; proxy_set_header Host $host;
                proxy_buffers 16 64k; proxy_max_temp_file_size 0;
            }}
        }}"""
    process = lab.start_nginx(http, port, lab.options.server_core)
    return Server(process, port, ["--auth", "none"])


def haproxy(lab: Lab) -> Server:
    install("haproxy")
    folder = lab.subfolder("haproxy")
    port = free_port()
    certificate = (lab.folder / "server.pem").read_text()
    key = (lab.folder / "server.key").read_text()
    (folder / "both.pem").write_text(certificate + key)
    (folder / "haproxy.cfg").write_text(f"""
        global
            nbthread 1
            maxconn 4000
        defaults
            mode http
            timeout connect 3s
            timeout client 120s
            timeout server 30s
        listen application
            bind 127.0.0.1:{port} ssl crt both.pem ssl-min-ver TLSv1.3 ciphersuites {SUITE} curves X25519:P-256
            http-reuse always
            server upstream 127.0.0.1:{lab.upstream_port}\n""")
    process = lab.start(["haproxy", "-db", "-f", "haproxy.cfg"], lab.options.server_core, folder / "haproxy.log")
    process.wait_until(lambda: listens(port))
    return Server(process, port, ["--auth", "none"])


def apache(lab: Lab) -> Server:
    """Apache checks Digest too, with the lab's seed as the password."""
    install("apache2")
    folder = lab.subfolder("apache")
    port = free_port()
    ha1 = hashlib.md5(f"{USER}:{HOST}:{lab.seed}".encode()).hexdigest()
    (folder / "users").write_text(f"{USER}:{HOST}:{ha1}\n")
    (folder / "users").chmod(0o644)
    modules = "mpm_event authn_core authn_file authz_core authz_user auth_digest proxy proxy_http ssl".split()
    loads = "\n".join(f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so" for name in modules)
    (folder / "apache.conf").write_text(f"""{loads}
        ServerName {HOST}
        Listen 127.0.0.1:{port}
        User nobody
        Group nogroup
        PidFile apache.pid
        DefaultRuntimeDir .
        ErrorLog apache.log
        StartServers 1
        ServerLimit 1
        ThreadLimit 128
        ThreadsPerChild 128
        MaxRequestWorkers 128
        MaxSpareThreads 256
        MaxKeepAliveRequests 0
        KeepAliveTimeout 120
        SSLEngine on
        SSLProtocol TLSv1.3
        SSLCipherSuite TLSv1.3 {SUITE}
        SSLOpenSSLConfCmd Groups X25519:P-256
        SSLCertificateFile {lab.folder}/server.pem
        SSLCertificateKeyFile {lab.folder}/server.key
        ProxyPreserveHost On
        ProxyAddHeaders Off
        ProxyPass / http://127.0.0.1:{lab.upstream_port}/ nocanon
        <Location />
            AuthType Digest
            AuthName {HOST}
            AuthUserFile {folder}/users
            Require valid-user
        </Location>\n""")
    command = ["apache2", "-d", folder, "-f", "apache.conf", "-DFOREGROUND"]
    process = lab.start(command, lab.options.server_core, folder / "apache.log")
    process.wait_until(lambda: listens(port))
    return Server(process, port, ["--auth", "password", "--user", USER])


def redis(lab: Lab) -> int:
    """Gives its port. It is on the load's core, since only simgate's own CPU is compared."""
    install("redis-server")
    folder = lab.subfolder("redis")
    port = free_port()
    command = ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]
    process = lab.start(command, lab.options.load_core, folder / "redis.log")
    process.wait_until(lambda: listens(port))
    return port
