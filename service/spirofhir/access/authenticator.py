"""Authenticates requests by API key or bearer token."""

from typing import Self

from spirofhir.access.caller import Caller, Origin, local_caller
from spirofhir.access.keys import holder_of, secret_hash
from spirofhir.access.provider_client import ProviderClient
from spirofhir.access.roles import ClaimRules
from spirofhir.access.single_sign_on import Provider
from spirofhir.access.tokens import TokenVerifier
from spirofhir.model.errors import UnauthenticatedError
from spirofhir.settings import Settings
from spirofhir.store import keys
from spirofhir.store.database import Database


class Authenticator:
    """Turns a request's credential into a Caller."""

    def __init__(
        self, database: Database, tokens: TokenVerifier | None, provider: Provider | None
    ) -> None:
        self._database, self._tokens = database, tokens
        self.provider = provider
        """Where people sign in, if the site has single sign-on."""
        self.known_secured = tokens is not None or provider is not None
        """True once `is_secured` has been: a secured service never opens again."""

    @classmethod
    def from_settings(cls, database: Database, settings: Settings) -> Self:
        """Builds the authenticator that the settings describe.

        Raises ConfigurationError. The provider is not contacted, so it may be down.
        """
        rules, tokens, provider = ClaimRules.from_settings(settings), None, None
        if settings.jwt_issuer and settings.jwt_audience and settings.jwt_jwks_url:
            tokens = TokenVerifier(
                issuer=settings.jwt_issuer,
                audience=settings.jwt_audience,
                jwks_url=settings.jwt_jwks_url,
                client=ProviderClient(settings.jwt_ca_file),
                rules=rules,
            )
        if settings.oidc_issuer and settings.oidc_client_id:
            provider = Provider(
                issuer=settings.oidc_issuer,
                client_id=settings.oidc_client_id,
                secret=settings.oidc_client_secret,
                scopes=settings.oidc_scopes,
                client=ProviderClient(settings.jwt_ca_file),
                rules=rules,
            )
        return cls(database, tokens, provider)

    def is_secured(self) -> bool:
        """Whether a key was ever made, or an identity provider is configured."""
        if not self.known_secured and keys.any_ever_created(self._database):
            self.known_secured = True
        return self.known_secured

    def authenticate(self, bearer: str | None, origin: Origin) -> Caller:
        """The caller that a bearer credential identifies. Raises UnauthenticatedError."""
        if not self.is_secured():
            return local_caller(origin)
        if not bearer:
            raise UnauthenticatedError("Send a key or a token as `Authorization: Bearer ...`")
        if key := keys.active(self._database, secret_hash(bearer)):
            return holder_of(key, origin)
        if self._tokens and bearer.count(".") == 2:
            return self._tokens.caller_of(bearer, origin)
        raise UnauthenticatedError("The key is unknown or revoked")
