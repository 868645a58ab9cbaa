/* A multifrontal L D Lᵀ factorisation whose pivots are the blocks on the diagonal.

   frontal.py defines B, the 1 or 2 unknowns of a node, and M, the loads that are solved for at
   once. It owns all arrays. The first `inner` nodes are eliminated, in their order. A front
   eliminates a run of nodes, and leaves a dense update for its parent. The last front eliminates
   nothing: its update belongs to the other nodes. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define EACH(r) for (int r = 0; r < B; r++)
#define LOADS for (int m = 0; m < M; m++)
enum { PANEL = 12, STRIP = 96 }; /* columns that are factorised, and updated, at once */

typedef void Gemm(char *, char *, int *, int *, int *, double *, double *, int *, double *, int *,
                  double *, double *, int *);

typedef struct {
    int64_t count;
    const int *first;          /* each front's first node */
    const int *child, *sibling;
    const int64_t *row_starts; /* each front's nodes in `rows`, its own first */
    int *rows;
    const int64_t *panels;     /* where its columns of L lie in `factor` */
    const int64_t *updates;    /* where its update lies in `stack` */
    double *factor, *stack, *work;
    int *places;               /* of the nodes in the current front */
    Gemm *gemm;
} Fronts;

/* The elimination tree, by Liu's algorithm. A root has the parent `inner`. */
void find_parents(int64_t inner, const int *starts, const int *links, int *parent, int *ancestor) {
    for (int node = 0; node < inner; node++) {
        parent[node] = ancestor[node] = inner;
        for (int link = starts[node]; link < starts[node + 1]; link++)
            for (int below = links[link], next; below < node; below = next) {
                next = ancestor[below];
                ancestor[below] = node;
                if (next == inner) parent[below] = node;
            }
    }
}

/* New numbers, in which each subtree is a run that ends with its root. `ends` starts as 0. */
void postorder(int64_t inner, const int *parent, int *numbers, int *ends) {
    for (int node = 0; node < inner; node++) ends[parent[node]] += ++ends[node];
    for (int node = inner - 1; node >= 0; node--) {
        int size = ends[node];
        ends[node] = numbers[node] = ends[parent[node]] - 1;
        ends[parent[node]] -= size;
    }
}

/* The nodes below the diagonal in each column of L. `counts` and `marks` start as 0. */
void count_columns(int64_t inner, int64_t size, const int *starts, const int *links,
                   const int *parent, int *counts, int *marks) {
    for (int node = 0; node < size; node++)
        for (int link = starts[node]; link < starts[node + 1]; link++)
            for (int j = links[link]; j < node && j < inner && marks[j] != node; j = parent[j])
                marks[j] = node, counts[j]++;
}

/* A node joins its child's front if that stores few zeros. */
void find_fronts(int64_t inner, const int *parent, const int *counts, int *opens) {
    int64_t width = 0, zeros = 0;
    for (int node = 0; node < inner; node++, width++) {
        int64_t more = node ? width * (counts[node] + 1 - counts[node - 1]) : 0;
        int few = !more || zeros + more <= 8 + width * (counts[node] + width / 2) / 10;
        opens[node] = !(node && parent[node - 1] == node && few);
        zeros += more;
        if (opens[node]) width = zeros = 0;
    }
}

/* Lists each front's children, and places the updates. Those of odd and of even depth have a
   stack each, so that none is ever moved. Returns the room for both. */
int64_t place_updates(int64_t count, const int *above, const int64_t *sizes, int *child,
                      int *sibling, int *odd, int64_t *updates) {
    int64_t tops[2] = {0, 0}, peaks[2] = {0, 0};
    for (int front = count - 2; front >= 0; front--) {
        sibling[front] = child[above[front]];
        child[above[front]] = front;
        odd[front] = !odd[above[front]];
    }
    for (int front = 0; front < count; front++) {
        int side = odd[front];
        updates[front] = tops[side];
        tops[side] += sizes[front];
        if (tops[side] > peaks[side]) peaks[side] = tops[side];
        if (child[front] >= 0) tops[!side] = updates[child[front]];
    }
    for (int front = 0; front < count; front++) updates[front] += odd[front] * peaks[0];
    return peaks[0] + peaks[1];
}

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* A front has its own nodes, their later neighbours, and what its children leave. */
void list_rows(const Fronts *f, const int *starts, const int *links, int *marks) {
    for (int front = 0; front < f->count - 1; front++) {
        int *rows = f->rows + f->row_starts[front], count = 0, end = f->first[front + 1];
        for (int node = f->first[front]; node < end; node++) rows[count++] = node;
        int own = count;
#define MEET(node) if (node >= end && marks[node] != end) marks[node] = end, rows[count++] = node
        for (int link = starts[f->first[front]]; link < starts[end]; link++) MEET(links[link]);
        for (int c = f->child[front]; c >= 0; c = f->sibling[c])
            for (int64_t i = f->row_starts[c]; i < f->row_starts[c + 1]; i++) MEET(f->rows[i]);
        qsort(rows + own, count - own, sizeof(int), ascending);
    }
}

typedef struct {
    int64_t size, own, rest; /* in unknowns */
    const int *rows;
    double *panel, *update;  /* by columns, of which the lower parts count */
} Front;

static Front front_at(const Fronts *f, int front) {
    int64_t size = B * (f->row_starts[front + 1] - f->row_starts[front]);
    int64_t own = B * (f->first[front + 1] - f->first[front]);
    return (Front){size, own, size - own, f->rows + f->row_starts[front],
                   f->factor + f->panels[front], f->stack + f->updates[front]};
}

/* Adds to the front's panel, or else to its update, what each child leaves for it. */
static void add_children(const Fronts *f, int index, Front to, int to_panel) {
    for (int child = f->child[index]; child >= 0; child = f->sibling[child]) {
        Front from = front_at(f, child);
        int *places = (int *)f->work, count = from.rest / B, shift = to_panel ? 0 : to.own;
        for (int i = 0; i < count; i++) places[i] = f->places[from.rows[from.own / B + i]] - shift;
        for (int j = 0; j < count; j++) {
            if (to_panel ? places[j] >= to.own : places[j] < 0) continue;
            int64_t n = to_panel ? to.size : to.rest;
            double *restrict target = (to_panel ? to.panel : to.update) + places[j] * n;
            const double *restrict source = from.update + B * j * from.rest;
            for (int i = j; i < count; i++) EACH(c) EACH(r)
                target[c * n + places[i] + r] += source[c * from.rest + B * i + r];
        }
    }
}

/* c becomes kept c - a bᵀ, where a and b have `depth` columns that lie `stride` apart. */
static void subtract(const Fronts *f, int rows, int columns, int depth, double *a, double *b,
                     int stride, double kept, double *c, int c_stride) {
    double minus = -1;
    if (depth)
        f->gemm("N", "T", &rows, &columns, &depth, &minus, a, &stride, b, &stride, &kept, c,
                &c_stride);
}

/* In place, from the lower part of a symmetric block whose columns lie n apart. */
static void invert(double *block, int64_t n) {
    if (B == 1) {
        block[0] = 1 / block[0];
        return;
    }
    double a = block[0], b = block[1], c = block[n + 1], scale = 1 / (a * c - b * b);
    block[0] = c * scale, block[1] = block[n] = -b * scale, block[n + 1] = a * scale;
}

/* Leaves L below the pivots and their inverses on them, and starts the update. `work` takes L D. */
static void eliminate(const Fronts *f, Front front) {
    int64_t n = front.size;
    double *l = front.panel, *ld = f->work, w[B][B];
    for (int64_t start = 0; start < front.own; start += PANEL) {
        int64_t end = start + PANEL < front.own ? start + PANEL : front.own;
        subtract(f, n - start, end - start, start, l + start, ld + start, n, 1,
                 l + start * (n + 1), n);
        for (int64_t j = start; j < end; j += B) {
            double *restrict x = l + j * n, *restrict kept = ld + j * n;
            for (int64_t k = start; k < j; k += B) {
                const double *restrict u = l + k * n;
                EACH(c) EACH(r) w[c][r] = ld[(k + r) * n + j + c];
                for (int64_t i = j; i < n; i++) EACH(c) EACH(r) x[c * n + i] -= w[c][r] * u[r * n + i];
            }
            invert(x + j, n);
            EACH(c) EACH(r) w[c][r] = x[c * n + j + r];
            for (int64_t i = j + B; i < n; i++) {
                EACH(c) kept[c * n + i] = x[c * n + i], x[c * n + i] = 0;
                EACH(c) EACH(r) x[c * n + i] += w[c][r] * kept[r * n + i];
            }
        }
    }
    for (int64_t j = 0; j < front.rest; j += STRIP) {
        int64_t rows = front.rest - j, at = front.own + j;
        subtract(f, rows, rows < STRIP ? rows : STRIP, front.own, l + at, ld + at, n, 0,
                 front.update + j * (front.rest + 1), front.rest);
    }
}

/* The matrix's row of blocks order[node] belongs to a node; `columns` are by our numbers. */
void factorise(const Fronts *f, const int *order, const int *starts, const int *columns,
               const double (*values)[B][B]) {
    for (int index = 0; index < f->count; index++) {
        Front front = front_at(f, index);
        for (int i = 0; B * i < front.size; i++) f->places[front.rows[i]] = B * i;
        memset(front.panel, 0, front.size * front.own * sizeof(double));
        if (!front.own) memset(front.update, 0, front.rest * front.rest * sizeof(double));
        for (int j = 0; j < front.own; j += B) {
            int node = front.rows[j / B];
            for (int k = starts[order[node]]; k < starts[order[node] + 1]; k++)
                if (columns[k] >= node) EACH(c) EACH(r)
                    front.panel[(j + c) * front.size + f->places[columns[k]] + r] = values[k][c][r];
        }
        add_children(f, index, front, 1);
        eliminate(f, front);
        add_children(f, index, front, 0);
    }
}

/* How many pivots do not start with a positive number. */
int64_t count_nonpositive(const Fronts *f) {
    int64_t count = 0;
    for (int index = 0; index < f->count; index++) {
        Front front = front_at(f, index);
        for (int64_t j = 0; j < front.own; j += B) {
            double inverse = front.panel[j * (front.size + 1)];
            count += !(inverse > 0 && inverse < INFINITY);
        }
    }
    return count;
}

typedef double Row[M];

static double dot(int count, const double *a, const double *b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void subtract_multiple(int count, double factor, const double *a, double *restrict from) {
    for (int i = 0; i < count; i++) from[i] -= factor * a[i];
}

/* result -= L given, or Lᵀ given, for the rows of L below the front's own. */
static void subtract_times(const Fronts *f, int transposed, Front front, Row *given, Row *result) {
    int rows = front.rest, columns = front.own, stride = front.size, loads = M;
    double minus = -1, one = 1, *l = front.panel + front.own;
    if (M > 1)
        f->gemm("N", transposed ? "N" : "T", &loads, transposed ? &columns : &rows,
                transposed ? &rows : &columns, &minus, *given, &loads, l, &stride, &one, *result,
                &loads);
    else /* most fronts are so small that a call of BLAS would cost more than their arithmetic */
        for (int64_t j = 0; j < columns; j++, l += stride)
            if (transposed) result[j][0] -= dot(rows, l, *given);
            else subtract_multiple(rows, given[j][0], l, *result);
}

/* x becomes D⁻¹ L⁻¹ x on the inner nodes, and the load that is left on the others. */
void forward(const Fronts *f, Row *x, Row *rest) {
    for (int index = 0; index < f->count - 1; index++) {
        Front front = front_at(f, index);
        Row *restrict own = x + B * front.rows[0], w[B];
        const int *rows = front.rows + front.own / B;
        for (int64_t j = 0, n = front.size; j < front.own; j += B) {
            memcpy(w, own + j, sizeof w);
            const double *u = front.panel + j * n;
            for (int64_t i = j + B; i < front.own; i++)
                EACH(r) LOADS own[i][m] -= w[r][m] * u[r * n + i];
        }
        memset(rest, 0, front.rest * sizeof(Row));
        subtract_times(f, 0, front, own, rest);
        for (int i = 0; B * i < front.rest; i++)
            EACH(r) LOADS x[B * rows[i] + r][m] += rest[B * i + r][m];
        for (int64_t j = 0, n = front.size; j < front.own; j += B) {
            memcpy(w, own + j, sizeof w), memset(own + j, 0, sizeof w);
            EACH(c) EACH(r) LOADS own[j + c][m] += front.panel[(j + c) * n + j + r] * w[r][m];
        }
    }
}

/* x becomes L⁻ᵀ x on the inner nodes, given the solution on the others. */
void backward(const Fronts *f, Row *x, Row *rest) {
    for (int index = f->count - 2; index >= 0; index--) {
        Front front = front_at(f, index);
        Row *own = x + B * front.rows[0];
        const int *rows = front.rows + front.own / B;
        for (int i = 0; B * i < front.rest; i++) memcpy(rest + B * i, x + B * rows[i], sizeof(Row[B]));
        subtract_times(f, 1, front, rest, own);
        for (int64_t j = front.own - B, n = front.size; j >= 0; j -= B) {
            const double *u = front.panel + j * n;
            Row sums[B] = {0};
            for (int64_t i = j + B; i < front.own; i++)
                EACH(r) LOADS sums[r][m] += u[r * n + i] * own[i][m];
            EACH(r) LOADS own[j + r][m] -= sums[r][m];
        }
    }
}
