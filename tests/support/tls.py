from kmrelay.admin import certificates


def issue(authority, folder, name, *, server=False, days=90):
    """Write ca.pem, cert.pem and key.pem. A server's `name` is its host."""
    key = certificates.new_key()
    if server:
        certificate = authority.for_server(key, [name], days)
    else:
        certificate = authority.for_client(certificates.request(key, name), name, days)
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in (("ca.pem", authority.certificate), ("cert.pem", certificate), ("key.pem", key)):
        (folder / file).write_text(text)
