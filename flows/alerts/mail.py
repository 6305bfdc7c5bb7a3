"""Sending e-mail through the server that the environment names."""

import os
import smtplib
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from email.message import EmailMessage
from email.utils import formatdate, parseaddr

from flows.alerts.channels import TIMEOUT_SECONDS, NotSent
from lfm.http.serving import is_loopback

_PORTS = {"starttls": 587, "tls": 465, "none": 25}


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    security: str
    sender: str
    user: str
    password: str = field(repr=False)

    def send(self, message: EmailMessage) -> None:
        """Raises `NotSent` with the server's code, but without its words, which may repeat what it was sent."""
        message["From"], message["Date"] = self.sender, formatdate()
        try:
            with closing(self._connect()) as session:
                if self.security == "starttls":
                    session.starttls(context=ssl.create_default_context())
                if self.user:
                    session.login(self.user, self.password)
                session.send_message(message)
                with suppress(OSError):  # the server has the message, however it takes its leave
                    session.quit()
        except smtplib.SMTPAuthenticationError:
            raise NotSent("the mail server refuses LFM_SMTP_USER or LFM_SMTP_PASSWORD") from None
        except smtplib.SMTPRecipientsRefused:
            raise NotSent("the mail server refuses the account's address") from None
        except smtplib.SMTPResponseException as error:
            raise NotSent(f"the mail server answers {error.smtp_code}") from None
        except smtplib.SMTPNotSupportedError as error:
            raise NotSent(f"{error} See LFM_SMTP_SECURITY") from None
        except ssl.SSLCertVerificationError:
            raise NotSent("the mail server's certificate is not trusted; SSL_CERT_FILE names your own CA") from None

    @property
    def domain(self) -> str:
        return parseaddr(self.sender)[1].rpartition("@")[2]

    def _connect(self) -> smtplib.SMTP:
        if self.security == "tls":
            context = ssl.create_default_context()
            return smtplib.SMTP_SSL(self.host, self.port, self.domain, timeout=TIMEOUT_SECONDS, context=context)
        return smtplib.SMTP(self.host, self.port, self.domain, timeout=TIMEOUT_SECONDS)


def mail_server() -> MailServer:
    """Raises `NotSent` with what is to be set."""
    host, port, security, sender, user = (
        os.environ.get(f"LFM_SMTP_{name}", "").strip() for name in ("HOST", "PORT", "SECURITY", "FROM", "USER")
    )
    security = security.lower() or ("tls" if port == str(_PORTS["tls"]) else "starttls")
    if not host or "@" not in parseaddr(sender)[1]:
        raise NotSent("e-mail needs a server in LFM_SMTP_HOST and a sender's address in LFM_SMTP_FROM")
    if security not in _PORTS:
        raise NotSent("LFM_SMTP_SECURITY must be starttls, tls or none")
    if port and not (port.isdecimal() and 0 < int(port) < 65_536):
        raise NotSent("LFM_SMTP_PORT must be a port's number")
    if security == "none" and user and not is_loopback(host):
        raise NotSent("the password would cross the network in clear; set LFM_SMTP_SECURITY to starttls or tls")
    password = os.environ.get("LFM_SMTP_PASSWORD", "")
    return MailServer(host, int(port or _PORTS[security]), security, sender, user, password)
