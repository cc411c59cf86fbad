from tests.support.publishing import publish_fixture  # noqa: F401
