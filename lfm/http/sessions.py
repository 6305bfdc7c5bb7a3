"""Signing in to pages with a token, and the secret that shows a form to be one of our own."""

import hashlib
import secrets

from itsdangerous import BadData, Signer, URLSafeTimedSerializer
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import Response

from lfm.workday.access import Access, Account, Role

SESSION_SECONDS = 12 * 3600
FORM_FIELD = "form_token"


class Sessions:
    """The cookie names an account by its token's hash, and the account is looked up on every request.

    Browsers send a host's cookies to all its ports, so each application has a `cookie` of its own. The name also
    salts the signature: one application's cookie is worth nothing to the other.
    """

    def __init__(self, access: Access, cookie: str, roles: tuple[Role, ...]) -> None:
        self._access, self._cookie, self._roles = access, cookie, roles

    def with_token(self, token: str) -> Account | None:
        return self._if_admitted(self._access.with_token(token))

    def account(self, request: HTTPConnection) -> Account | None:
        if not (cookie := request.cookies.get(self._cookie)):
            return None
        try:
            token_sha256, _ = self._serialiser().loads(cookie, max_age=SESSION_SECONDS)
        except BadData:
            return None
        return self._if_admitted(self._access.with_hash(token_sha256))

    def sign_in(self, request: HTTPConnection, response: Response, account: Account) -> None:
        cookie = self._serialiser().dumps([account.token_sha256, secrets.token_hex(8)])
        secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
        # Lax, so that a link in an alert or a notice opens signed in.
        response.set_cookie(self._cookie, cookie, SESSION_SECONDS, httponly=True, samesite="lax", secure=secure)

    def sign_out(self, response: Response) -> None:
        response.delete_cookie(self._cookie, httponly=True)

    def form_token(self, request: HTTPConnection, name: str) -> str:
        """For the hidden field `FORM_FIELD`. It holds for this person and, where there is a cookie, this session."""
        signer = Signer(self._access.session_secret(), salt=f"{self._cookie} form", digest_method=hashlib.sha256)
        return signer.get_signature(
            f"{name}\n{request.cookies.get(self._cookie, '')}".encode(errors="replace")
        ).decode()

    def require_own_form(self, request: HTTPConnection, name: str, given: object) -> None:
        if not secrets.compare_digest(str(given).encode(errors="replace"), self.form_token(request, name).encode()):
            raise HTTPException(403, "this form is out of date or not ours; open the page again")

    def _if_admitted(self, account: Account | None) -> Account | None:
        return account if account and account.role in self._roles else None

    def _serialiser(self) -> URLSafeTimedSerializer:
        return URLSafeTimedSerializer(
            self._access.session_secret(), salt=self._cookie, signer_kwargs={"digest_method": hashlib.sha256}
        )
