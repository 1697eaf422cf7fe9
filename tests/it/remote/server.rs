//! A web server on loopback that is also as much of S3 as the product uses, with faults on request.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use parking_lot::{Mutex, MutexGuard};
use url::form_urlencoded;

/// Small, so that any folder takes several pages.
const PAGE_KEYS: usize = 3;

pub struct Server {
    pub url: String,
    state: Arc<Mutex<State>>,
}

type Tamper = Box<dyn FnMut(&Request, &mut Response, &mut Files) + Send>;
/// By path, as in `bucket/key`.
pub type Files = BTreeMap<String, Vec<u8>>;

#[derive(Default)]
pub struct State {
    pub files: Files,
    /// The parts of each upload that is neither completed nor aborted.
    pub uploads: BTreeMap<String, BTreeMap<u32, Vec<u8>>>,
    pub requests: Vec<Request>,
    /// By the range that was asked for, so that one which is asked for again counts once.
    pub bytes_sent: BTreeMap<Option<String>, usize>,
    pub ignores_ranges: bool,
    tamper: Option<Tamper>,
}

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    pub path: String,
    pub query: BTreeMap<String, String>,
    pub headers: BTreeMap<String, String>,
}

#[derive(Default)]
pub struct Response {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    pub ending: Ending,
}

#[derive(Default, PartialEq)]
pub enum Ending {
    #[default]
    Whole,
    /// With no length, and by closing the connection.
    NoLength,
    CutShort,
    /// Nothing is sent until the client leaves.
    Stalled,
}

impl Response {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, body: body.into(), ..Self::default() }
    }

    pub fn error(status: u16, code: &str) -> Self {
        Self::new(status, format!("<Error><Code>{code}</Code></Error>"))
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }
}

impl Server {
    pub fn start() -> Self {
        let (listener, state) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::default());
        let (url, shared) =
            (format!("http://{}", listener.local_addr().unwrap()), Arc::clone(&state));
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = Arc::clone(&shared);
                thread::spawn(move || serve(&stream, &state));
            }
        });
        Self { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Returns the file's web address.
    pub fn put(&self, path: &str, content: impl Into<Vec<u8>>) -> String {
        self.state().files.insert(path.to_owned(), content.into());
        format!("{}/{path}", self.url)
    }

    /// Has `tamper` see, and perhaps change, each response and the files.
    pub fn tamper(&self, tamper: impl FnMut(&Request, &mut Response, &mut Files) + Send + 'static) {
        self.state().tamper = Some(Box::new(tamper));
    }
}

fn serve(mut stream: &TcpStream, state: &Mutex<State>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut reader = BufReader::new(stream);
    loop {
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let Some((first, headers)) = head.split_first() else { return Ok(()) };
        let words: Vec<_> = first.split(' ').collect();
        let (path, query) = words[1].split_once('?').unwrap_or((words[1], ""));
        let headers = headers.iter().filter_map(|line| line.split_once(": "));
        let request = Request {
            method: words[0].to_owned(),
            path: percent_encoding::percent_decode_str(&path[1..]).decode_utf8_lossy().into(),
            query: form_urlencoded::parse(query.as_bytes()).into_owned().collect(),
            headers: headers.map(|(name, value)| (name.to_lowercase(), value.to_owned())).collect(),
        };
        let mut body =
            vec![0; request.headers.get("content-length").map_or(0, |it| it.parse().unwrap())];
        reader.read_exact(&mut body)?;

        let Response { status, headers, body, ending } = state.lock().answer(request, body);
        if ending == Ending::Stalled {
            return reader.read(&mut [0]).map(drop);
        }
        let mut head = format!("HTTP/1.1 {status} Status\r\n");
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        head.extend(
            (ending != Ending::NoLength).then(|| format!("content-length: {}\r\n", body.len())),
        );
        let length = if ending == Ending::CutShort { body.len() / 2 } else { body.len() };
        stream.write_all(&[head.as_bytes(), b"\r\n", &body[..length]].concat())?;
        if ending != Ending::Whole {
            return Ok(());
        }
    }
}

fn tag(content: &[u8]) -> String {
    format!("\"{}\"", crc32fast::hash(content))
}

impl State {
    fn answer(&mut self, request: Request, body: Vec<u8>) -> Response {
        let Request { method, path, query, .. } = &request;
        let mut response = match (method.as_str(), query.get("uploadId")) {
            ("GET", _) if query.contains_key("list-type") => self.list(path, query),
            ("GET", _) => self.get(&request),
            ("POST", None) => {
                let id = self.requests.len().to_string();
                self.uploads.insert(id.clone(), BTreeMap::new());
                Response::new(200, format!("<Result><UploadId>{id}</UploadId></Result>"))
            }
            (_, Some(id)) if !self.uploads.contains_key(id) => Response::error(404, "NoSuchUpload"),
            ("PUT", Some(id)) => {
                let response = Response::new(200, "").with("etag", tag(&body));
                self.uploads
                    .get_mut(id)
                    .unwrap()
                    .insert(query["partNumber"].parse().unwrap(), body);
                response
            }
            ("POST", Some(id)) => {
                let parts = self.uploads.remove(id).unwrap().into_values();
                self.files.insert(path.clone(), parts.collect::<Vec<_>>().concat());
                Response::new(200, "<Result></Result>")
            }
            ("DELETE", id) => {
                id.map_or_else(
                    || drop(self.files.remove(path)),
                    |id| drop(self.uploads.remove(id)),
                );
                Response::new(204, "")
            }
            _ => Response::new(405, ""),
        };
        if let Some(tamper) = &mut self.tamper {
            tamper(&request, &mut response, &mut self.files);
        }
        self.bytes_sent.insert(request.headers.get("range").cloned(), response.body.len());
        self.requests.push(request);
        response
    }

    fn get(&self, request: &Request) -> Response {
        let Some(file) = self.files.get(&request.path) else {
            return Response::error(404, "NoSuchKey");
        };
        let range = request.headers.get("range").filter(|_| !self.ignores_ranges);
        let response = match range.and_then(|it| it.strip_prefix("bytes=")?.split_once('-')) {
            None => Response::new(200, &file[..]),
            Some((first, _)) if first.parse::<usize>().unwrap() >= file.len() => {
                Response::new(416, "")
            }
            Some((first, last)) => {
                let [first, last] =
                    [first, last].map(|it| it.parse::<usize>().unwrap().min(file.len() - 1));
                let range = format!("bytes {first}-{last}/{}", file.len());
                Response::new(206, &file[first..=last]).with("content-range", range)
            }
        };
        response.with("etag", tag(file))
    }

    fn list(&self, bucket: &str, query: &BTreeMap<String, String>) -> Response {
        let skipped = query.get("continuation-token").map_or(0, |it| it.parse().unwrap());
        let files =
            self.files.iter().filter_map(|(path, file)| Some((path.strip_prefix(bucket)?, file)));
        let files: Vec<_> =
            files.filter(|(key, _)| key.starts_with(&query["prefix"])).skip(skipped).collect();
        let entry = |(key, file): &(&str, &Vec<u8>)| {
            let key: String = form_urlencoded::byte_serialize(key.as_bytes()).collect();
            format!(
                "<Contents><Key>{key}</Key><Size>{}</Size><ETag>{}</ETag></Contents>",
                file.len(),
                tag(file)
            )
        };
        let page: String = files.iter().take(PAGE_KEYS).map(entry).collect();
        let (has_more, next) = (files.len() > PAGE_KEYS, skipped + PAGE_KEYS);
        Response::new(
            200,
            format!(
                "<Result><EncodingType>url</EncodingType><IsTruncated>{has_more}</IsTruncated>{page}\
             <NextContinuationToken>{next}</NextContinuationToken></Result>"
            ),
        )
    }
}
