/* usp_ask for Python. usp/_door.pyi gives the types; nothing else calls this. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <time.h>
#define USP_STATIC
#define USP_TEXT
#include "usp.h"

#define POLL_SECONDS 0.05

/* Zeroed memory that lives as long as the list does. */
static void *keep(PyObject *kept, size_t n, size_t size) {
  PyObject *block = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)((n + 1) * size));
  void *bytes = block && PyList_Append(kept, block) == 0 ? PyByteArray_AsString(block) : NULL;
  Py_XDECREF(block);
  return bytes ? memset(bytes, 0, (n + 1) * size) : NULL;
}

static const char **texts_of(PyObject *kept, PyObject *tuple) {
  const char **texts = keep(kept, (size_t)PyTuple_Size(tuple), sizeof *texts);
  for (Py_ssize_t i = 0; texts && i < PyTuple_Size(tuple); i++)
    if (!(texts[i] = PyUnicode_AsUTF8(PyTuple_GetItem(tuple, i)))) return NULL;
  return texts;
}

/* Its memory view keeps the cells where they are. */
static bool take_column(PyObject *kept, PyObject *given, size_t n_rows, usp_column *c) {
  PyObject *cells, *labels;
  if (!PyArg_ParseTuple(given, "zO!O!", &c->name, &PyMemoryView_Type, &cells, &PyTuple_Type,
                        &labels))
    return false;
  const Py_buffer *view = PyMemoryView_GET_BUFFER(cells);
  const bool numbers = strcmp(view->format, "d") == 0;
  if (view->ndim != 1 || (size_t)view->shape[0] != n_rows || view->strides[0] <= 0 ||
      view->strides[0] % view->itemsize || (!numbers && strcmp(view->format, "i") != 0))
    return PyErr_Format(PyExc_ValueError, "column %s does not have %zu cells",
                        c->name ? c->name : "", n_rows),
           false;
  c->stride = (size_t)(view->strides[0] / view->itemsize);
  c->numbers = numbers ? view->buf : NULL;
  c->integers = numbers ? NULL : view->buf;
  c->n_texts = (size_t)PyTuple_Size(labels);
  return numbers || (c->texts = texts_of(kept, labels)) != NULL;
}

static bool take_input(PyObject *kept, PyObject *given, usp_input *in) {
  PyObject *columns;
  Py_ssize_t size, n_rows;
  if (!PyArg_ParseTuple(given, "sy#nO!", &in->name, &in->bytes, &size, &n_rows, &PyTuple_Type,
                        &columns))
    return false;
  in->size = (size_t)size;
  in->n_rows = (size_t)n_rows;
  in->n_columns = (size_t)PyTuple_Size(columns);
  if (in->n_columns == 0) return true;
  usp_column *all = keep(kept, in->n_columns, sizeof *all);
  for (size_t c = 0; all && c < in->n_columns; c++)
    if (!take_column(kept, PyTuple_GetItem(columns, (Py_ssize_t)c), in->n_rows, all + c))
      return false;
  in->bytes = NULL;
  return (in->columns = all) != NULL;
}

typedef struct watcher {
  PyThreadState *thread;
  PyObject *progress;
  clock_t last;
} watcher;

/* Takes the interpreter's lock now and then. An exception, such as that of Ctrl-C, cancels. */
static bool watch(void *context, const usp_result *result) {
  watcher *w = context;
  if ((double)(clock() - w->last) < POLL_SECONDS * CLOCKS_PER_SEC) return true;
  PyEval_RestoreThread(w->thread);
  if (!PyErr_Occurred() && PyErr_CheckSignals() == 0)
    Py_XDECREF(PyObject_CallFunction(w->progress, "n", (Py_ssize_t)result->iterations));
  const bool goes_on = !PyErr_Occurred();
  w->thread = PyEval_SaveThread();
  w->last = clock();
  return goes_on;
}

static PyObject *convert(const usp_reply *reply) {
  PyObject *outputs = PyTuple_New((Py_ssize_t)reply->n_outputs),
           *warnings = PyTuple_New((Py_ssize_t)reply->n_warnings);
  for (size_t i = 0; i < reply->n_outputs && !PyErr_Occurred(); i++) {
    const usp_output *o = reply->outputs + i;
    PyTuple_SetItem(outputs, (Py_ssize_t)i,
                    Py_BuildValue("sy#", o->name, o->bytes, (Py_ssize_t)o->size));
  }
  for (size_t i = 0; i < reply->n_warnings && !PyErr_Occurred(); i++)
    PyTuple_SetItem(warnings, (Py_ssize_t)i, PyBytes_FromString(reply->warnings[i]));
  PyObject *all = PyErr_Occurred() ? NULL
                                   : Py_BuildValue("yy#OO", reply->message, reply->text,
                                                   (Py_ssize_t)reply->text_size, outputs, warnings);
  Py_XDECREF(outputs);
  Py_XDECREF(warnings);
  return all;
}

static PyObject *carry_out(PyObject *kept, PyObject *words, PyObject *inputs, PyObject *progress) {
  usp_options options = usp_defaults();
  usp_request request;
  usp_reply *reply;
  usp_request_init(&request, sizeof request);
  request.n_words = (size_t)PyTuple_Size(words);
  request.n_inputs = (size_t)PyTuple_Size(inputs);
  usp_input *all = keep(kept, request.n_inputs, sizeof *all);
  if (!(request.inputs = all) || !(request.words = texts_of(kept, words))) return NULL;
  for (size_t i = 0; i < request.n_inputs; i++)
    if (!take_input(kept, PyTuple_GetItem(inputs, (Py_ssize_t)i), all + i)) return NULL;
  watcher w = {PyEval_SaveThread(), progress, clock()};
  options.progress = watch;
  options.progress_context = &w;
  const usp_status status = usp_ask(&request, &options, &reply, NULL);
  PyEval_RestoreThread(w.thread);
  PyObject *answer = PyErr_Occurred()                       ? NULL
                     : !reply || status == USP_ERROR_MEMORY ? PyErr_NoMemory()
                                                            : convert(reply);
  usp_reply_destroy(reply);
  return answer;
}

static PyObject *ask(PyObject *module, PyObject *arguments) {
  PyObject *words, *inputs, *progress;
  (void)module;
  if (!PyArg_ParseTuple(arguments, "O!O!O", &PyTuple_Type, &words, &PyTuple_Type, &inputs,
                        &progress))
    return NULL;
  PyObject *kept = PyList_New(0), *answer = kept ? carry_out(kept, words, inputs, progress) : NULL;
  Py_XDECREF(kept);
  return answer;
}

PyMODINIT_FUNC PyInit__door(void); /* NOLINT(bugprone-reserved-identifier): Python's name */

PyMODINIT_FUNC PyInit__door(void) { /* NOLINT(bugprone-reserved-identifier) */
  static PyMethodDef methods[] = {{"ask", ask, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
  static PyModuleDef module = {
      PyModuleDef_HEAD_INIT, "_door", NULL, 0, methods, NULL, NULL, NULL, NULL};
  return PyModule_Create(&module);
}
