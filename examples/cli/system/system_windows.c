#include "system.h"
#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <errno.h>
#include <fcntl.h>
#include <io.h>
#include <signal.h>
#include <sys/stat.h>
#include <windows.h>

void prepare_streams(void) {
  _setmode(_fileno(stdin), _O_BINARY);
  _setmode(_fileno(stdout), _O_BINARY);
}

size_t count_cores(void) {
  SYSTEM_INFO info;
  GetSystemInfo(&info);
  return info.dwNumberOfProcessors;
}

double seconds(void) { return 1e-3 * (double)GetTickCount64(); }

/* The bar needs escape codes, which not every console takes. */
bool stderr_is_terminal(void) {
  DWORD mode;
  return GetConsoleMode(GetStdHandle(STD_ERROR_HANDLE), &mode) &&
         mode & ENABLE_VIRTUAL_TERMINAL_PROCESSING;
}

void advise_large_pages(void *block, size_t bytes) { (void)block, (void)bytes; }

static file_facts facts_of(HANDLE handle) {
  BY_HANDLE_FILE_INFORMATION info;
  file_facts facts = {.exists = handle != INVALID_HANDLE_VALUE};
  if (!facts.exists || GetFileType(handle) != FILE_TYPE_DISK ||
      !GetFileInformationByHandle(handle, &info))
    return facts;
  facts.directory = info.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY;
  facts.regular = !facts.directory;
  facts.has_links = info.nNumberOfLinks > 1;
  facts.device = info.dwVolumeSerialNumber;
  facts.number = (uint64_t)info.nFileIndexHigh << 32 | info.nFileIndexLow;
  return facts;
}

file_facts facts_of_path(const char *name) {
  HANDLE handle = CreateFileA(name, 0, FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE, NULL,
                              OPEN_EXISTING, FILE_FLAG_BACKUP_SEMANTICS, NULL);
  const file_facts facts = facts_of(handle);
  if (facts.exists) CloseHandle(handle);
  return facts;
}

file_facts facts_of_stream(FILE *file) { return facts_of((HANDLE)_get_osfhandle(_fileno(file))); }

path follow_links(const char *name) { return path_of("%s", name); }

/* A new file takes its permissions from its folder. */
FILE *create_file(const char *name, const char *like) {
  (void)like;
  const int descriptor =
      _open(name, _O_WRONLY | _O_CREAT | _O_EXCL | _O_BINARY, _S_IREAD | _S_IWRITE);
  return descriptor < 0 ? NULL : _fdopen(descriptor, "wb");
}

bool flush_to_disk(FILE *file) { return _commit(_fileno(file)) == 0; }

bool replace_file(const char *from, const char *to) {
  errno = EACCES;
  return MoveFileExA(from, to, MOVEFILE_REPLACE_EXISTING);
}

bool is_writable(const char *name) { return !facts_of_path(name).regular || _access(name, 2) == 0; }
long process_number(void) { return (long)GetCurrentProcessId(); }

/* Windows forgets a handler once it has been called, so a second Ctrl-C ends the process. */
void catch_interrupts(void (*handler)(int)) {
  signal(SIGINT, handler);
  signal(SIGTERM, handler);
}
#endif
