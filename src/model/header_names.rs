//! Header names as CGI, WSGI and PHP see them, where every sign is the same.

pub fn is_plain_name(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

/// `remote_user` and `remote.user` become `remote-user`.
pub fn as_cgi_reads(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "-")
}
